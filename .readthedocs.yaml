version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.11"

mkdocs:
  configuration: mkdocs.yml
  fail_on_warning: true

# The extra `docs` in pyproject.toml bounds the versions of the tools.
python:
  install:
    - method: pip
      path: .
      extra_requirements: [docs]
