site_name: submodkit
site_description: Fast submodular maximisation under many budgets, with a certificate
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/theme/hooks.py]
extra_css: [theme/extra.css]

theme:
  name: material
  font: false # web fonts would need the network
  features: [content.code.copy, navigation.footer, navigation.top]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_source: false
            show_root_heading: true
            show_bases: false
            heading_level: 3
            members_order: source
            group_by_category: false
            line_length: 72
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [from_features, fit, fit_resample]
            extensions: [docs/theme/docstrings.py]

nav:
  - First result: index.md
  - How to choose: choosing.md
  - From rows to representatives: rows.md
  - Constraints: constraints.md
  - Covers, worst cases, centres, spread: questions.md
  - From an answer to a decision: decisions.md
  - Guarantees and certificates: guarantees.md
  - Watch a run: watching.md
  - Examples:
      - Summarise a data set: examples/summarise.md
      - Place sensors: examples/sensors.md
      - Design an experiment: examples/design.md
      - Site fire stations: examples/siting.md
      - Cache files, assign items: examples/caching.md
      - IMVS, scenario to figure: examples/imvs.md
  - Select rows of a table: select.md
  - Influence in a network: influence.md
  - With scikit-learn: sklearn.md
  - Sweeps: sweeps.md
  - Streams and clusters: scale.md
  - Multiview video:
      - Model and scenario keys: imvs/model.md
      - Methods: imvs/methods.md
      - The paper's evaluation: imvs/paper.md
  - Extending:
      - Your own objective: extending/objective.md
      - Your own oracle: extending/oracle.md
      - Your own relaxation and search: extending/methods.md
      - Your own algorithm: extending/algorithm.md
      - Your own plugin: extending/plugin.md
  - From apricot or submodlib: peers.md
  - Benchmarks:
      - Speed and quality: benchmarks.md
      - Rows and facility location: benchmarks/rows.md
      - Covers: benchmarks/questions.md
      - Curves, rankings and restarts: benchmarks/decisions.md
      - Centres and spread: benchmarks/centers.md
      - Conflicts and matroids: benchmarks/constraints.md
      - Diversity and cuts: benchmarks/diversity.md
      - Many parts: benchmarks/parts.md
      - Your own objective: benchmarks/objectives.md
      - Multiview video: benchmarks/imvs.md
      - Influence: benchmarks/influence.md
      - Tables: benchmarks/tables.md
      - Streams and clusters: benchmarks/scale.md
  - Reference:
      - Overview: reference/index.md
      - Solving: reference/solving.md
      - Ready-made functions: reference/functions.md
      - Constraints: reference/constraints.md
      - Algorithms: reference/algorithms.md
      - scikit-learn: reference/sklearn.md
      - Multiview video: reference/imvs.md
      - Influence: reference/influence.md
      - Your own function: reference/objective.md
      - Your own methods: reference/extend.md
      - Your own plugin: reference/plugins.md
      - Files: reference/files.md
      - Command line: reference/commands.md
      - File formats: reference/formats.md
      - Limits: reference/limits.md
  - Methods and references: methods.md
  - Development: development.md
