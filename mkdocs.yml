# `make docs` copies the pages into docs_dir, and builds the site.
site_name: fitkit
docs_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # which would be fetched from the internet
extra_css: [docs/site.css]
nav:
  - Overview: README.md
  - Begin:
      - docs/tutorial.md
      - models/README.md
  - How to:
      - docs/how-to/bounds.md
      - docs/how-to/noisy-models.md
      - docs/how-to/simulators.md
      - docs/how-to/many-subjects.md
      - docs/how-to/conditions.md
      - docs/how-to/populations.md
      - docs/how-to/predict.md
      - docs/how-to/compare.md
      - docs/how-to/cross-validation.md
      - docs/how-to/posteriors.md
      - docs/how-to/recovery.md
      - docs/how-to/clusters.md
      - docs/how-to/from-pybads-or-scipy.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/model-file.md
      - docs/reference/data-files.md
      - docs/reference/workflow-file.md
      - docs/reference/warnings.md
      - docs/reference/plots.md
      - docs/reference/output.md
      - docs/reference/stored-file.md
      - docs/reference/api.md
      - docs/reference/limits.md
      - docs/reference/systems.md
  - Background:
      - docs/uncertainty.md
      - docs/optimisers.md
      - docs/measurements.md
      - docs/architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_bases: false
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
markdown_extensions: [pymdownx.superfences]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
