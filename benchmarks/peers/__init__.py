"""bayescov against its peers. ``python -m benchmarks.peers --help`` has the options. It needs Linux."""
