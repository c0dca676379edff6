"""Sampling the steps of a walk that drives a solve or a renewal equation. See docs/architecture.md."""
