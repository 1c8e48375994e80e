site_name: submodkit
site_description: Fast submodular maximisation under many budgets, with a certificate
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/theme/hooks.py]
extra_css: [theme/extra.css]

theme:
  name: material
  font: false # web fonts would need the network
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.top]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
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
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            inherited_members: [from_features, fit, fit_resample]
            extensions: [docs/theme/docstrings.py]

nav:
  - Start:
      - First result: index.md
      - Concepts: concepts.md
      - How to choose: choosing.md
      - Guarantees and certificates: guarantees.md
      - Move from apricot or submodlib: peers.md
  - Tasks:
      - Pick representative rows: rows.md
      - Select rows of a table: select.md
      - Use scikit-learn pipelines: sklearn.md
      - Set constraints: constraints.md
      - Covers, worst cases, centres and spread: questions.md
      - Compare and update answers: decisions.md
      - Watch a run: watching.md
      - Streams and clusters: scale.md
      - Examples:
          - Summarise a data set: examples/summarise.md
          - Place sensors: examples/sensors.md
          - Design an experiment: examples/design.md
          - Site fire stations: examples/siting.md
          - Cache files, and assign items: examples/caching.md
  - Domains:
      - Plan multiview video: examples/imvs.md
      - The IMVS model: imvs/model.md
      - IMVS methods: imvs/methods.md
      - The paper's evaluation: imvs/paper.md
      - Influence in a network: influence.md
      - Sweeps: sweeps.md
  - Extending:
      - Your own objective: extending/objective.md
      - Your own oracle: extending/oracle.md
      - Your own relaxation and search: extending/methods.md
      - Your own algorithm: extending/algorithm.md
      - Your own plugin: extending/plugin.md
      - Development: development.md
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
      - Benchmarks:
          - Machine, greedy and start-up: benchmarks.md
          - Representative rows: benchmarks/rows.md
          - Covers, centres and spread: benchmarks/questions.md
          - Other objectives: benchmarks/objectives.md
          - Multiview video: benchmarks/imvs.md
          - Influence: benchmarks/influence.md
          - Tables, streams and clusters: benchmarks/scale.md
