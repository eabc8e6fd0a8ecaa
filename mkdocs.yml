site_name: mmtr
site_description: Mixed model trace regression
theme: readthedocs
nav:
  - Getting started: index.md
  - A worked analysis: analysis.md
  - Choosing an estimator: choosing.md
  - Working with a fit: results.md
  - Warnings about the data: warnings.md
  - More modes and other penalties: extensions.md
  - scikit-learn: scikit-learn.md
  - Coming from R: from-r.md
  - Command line: command-line.md
  - File formats: file-formats.md
  - Model files: model-file.md
  - The method: method.md
  - Reproducing the paper: reproducing.md
  - Competitors: baselines.md
  - Performance: performance.md
  - Limits: limits.md
  - Architecture and contributing: architecture.md
  - API reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the estimators fill in shared docstring parts
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warnings: false }
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
