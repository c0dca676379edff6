site_name: bayescov
site_description: Bayesian inference for epidemic models
# The site opens from disk, and loads no fonts from elsewhere.
use_directory_urls: false
exclude_docs: site/
theme:
  name: material
  font: false
  features: [content.code.copy]
  palette: {primary: blue grey}
hooks: [docs/site/pages.py]
validation:
  nav: {omitted_files: info}
  links: {anchors: warn, unrecognized_links: warn}
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false

# docs/site/pages.py adds the notebooks, the reference, and any page that is not listed here.
nav:
  - index.md
  - Using it:
      - choosing.md
      - data.md
      - diagnostics.md
      - reports.md
      - briefing.md
      - scenarios.md
      - chance.md
      - pooling.md
      - ages.md
      - own-pymc.md
      - hubs.md
      - backtests.md
      - reproduce.md
  - Models:
      - own-model.md
      - models/renewal.md
      - models/sihc.md
      - models/pairwise.md
      - models/worden.md
  - Methods:
      - priors.md
      - observation.md
      - nowcasts.md
      - delays.md
      - varying-rates.md
      - calibration.md
      - sampler.md
      - solver.md
      - sunode.md
      - bibliography.md
  - Interfaces:
      - api.md
      - cli.md
      - studies.md
      - format.md
  - Evidence:
      - evidence/forecasts.md
      - evidence/simulations.md
      - evidence/published.md
      - evidence/sampling.md
      - performance.md
  - The project:
      - architecture.md
      - adding-a-model.md
      - CONTRIBUTING.md
      - CHANGELOG.md
