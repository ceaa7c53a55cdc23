site_name: bgo
site_description: Global minimisation and fitting within bounds and constraints
strict: true
use_directory_urls: false # so that the pages also open straight from the disk
hooks: [docs/assemble.py]
exclude_docs: |
  assemble.py
  __pycache__
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # the shared keywords join a docstring when it is imported
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - bgo: README.md
      - tutorial.md
      - examples/README.md
  - Guides:
      - options.md
      - fitting.md
      - error-bars.md
      - many-fits.md
      - constraints.md
      - stopping.md
      - trust.md
      - requests.md
      - large.md
      - parallel.md
      - checkpoints.md
      - outages.md
      - diagnostics.md
      - recipes.md
  - Coming from:
      - SciPy: scipy.md
      - GALAHAD: galahad.md
      - specfiles.md
      - An earlier release: upgrading.md
  - Reference:
      - reference.md
      - api.md
      - cautions.md
      - benchmarks.md
  - Internals:
      - architecture.md
      - contributing.md
not_in_nav: |
  examples/*.md
