site_name: mmtr
site_description: Mixed model trace regression
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site; Pygments does it instead
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, attr_list]
extra_css: [style.css, pygments.css]  # docs/hooks.py writes the second
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  anchors: warn
nav:
  - Start:
      - Getting started: index.md
      - A worked analysis: analysis.md
      - When not to use mmtr: when-not.md
  - How to:
      - Get data in: reading.md
      - Fit EEG epochs: eeg.md
      - Decode across subjects: decoding.md
      - Fit brain volumes: volumes.md
      - Fit classes, counts and proportions: classification.md
      - Fit a nonlinear mean: nonlinear.md
      - Add stimuli, visits or weights: designs.md
      - Handle recordings and artefacts: safeguards.md
      - Find which entries matter: inference.md
      - Report a fit in a paper: reporting.md
      - Use scikit-learn's tools: scikit-learn.md
      - Come from R: from-r.md
  - Reference:
      - Estimators and options: choosing.md
      - Attributes, methods and plots: results.md
      - Row, column and low-rank penalties: extensions.md
      - Warnings about the data: warnings.md
      - Limits: limits.md
      - Command line: command-line.md
      - File formats: file-formats.md
      - Model files: model-file.md
      - API: api.md
      - Glossary and references: glossary.md
  - Background:
      - The method: method.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Reproducing the paper: reproducing.md
      - The paper's competitors: baselines.md
      - Architecture and contributing: architecture.md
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
