# Read by build_site.py, which gathers the pages. Paths are from the top of the repository.
site_name: ldfenv
strict: true
use_directory_urls: false  # so that the site opens from a folder, with no server
validation:
  links: {not_found: warn, anchors: warn, absolute_links: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, toc.integrate]  # the last leaves more width for code
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            inherited_members: [to_frame, plot, act, reset, set_load, call, get_attr, set_attr]
            filters: ["!^_"]
            members_order: source
            docstring_section_style: list
            docstring_options: {warnings: false}
nav:
  - README.md
  - Where to start: docs/index.md
  - Tutorials:
      - docs/tutorials/first_policy.ipynb.md
      - docs/tutorials/learner.md
      - docs/tutorials/service.md
  - Guides:
      - docs/guides/train.md
      - docs/guides/score.md
      - docs/guides/compare.md
      - docs/guides/enter.md
      - docs/guides/baseline.md
      - docs/guides/describe.md
      - docs/guides/fit.md
      - docs/guides/headroom.md
      - docs/guides/tune.md
      - docs/guides/service.md
  - Reference:
      - docs/reference/glossary.md
      - docs/reference/scenarios.md
      - docs/reference/environments.md
      - docs/reference/agents.md
      - docs/reference/metrics.md
      - docs/reference/analysis.md
      - docs/reference/scenario-files.md
      - docs/reference/traces.md
      - docs/reference/benchmark.md
      - docs/reference/files.md
      - docs/architecture.md
      - CHANGELOG.md
  - Results:
      - docs/results/agents.md
      - docs/results/learners.md
      - docs/results/real-data.md
      - docs/results/ablations.md
      - docs/results/calibration.md
      - docs/results/paper.md
      - docs/speed.md
      - Leaderboard: baselines/leaderboard/index.html
