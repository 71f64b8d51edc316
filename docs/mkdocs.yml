# Read by build_site.py, which gathers the pages. Paths are from the top of the repository.
site_name: ldfenv
strict: true
use_directory_urls: false  # so that the site opens from a folder, with no server
validation:
  links: {not_found: warn, anchors: warn, absolute_links: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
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
  - Start:
      - Tutorial: docs/tutorial.md
      - A first notebook: docs/first_policy.ipynb.md
      - docs/environments.md
      - docs/scenarios.md
  - Train and score:
      - docs/recipes.md
      - docs/your-agent.md
      - docs/python.md
      - docs/metrics.md
      - docs/agents.md
      - docs/training.md
      - docs/generalist.md
  - Compete:
      - docs/benchmark.md
      - docs/learning.md
      - docs/learning-results.md
      - Leaderboard: baselines/leaderboard/index.html
  - Your system:
      - docs/your-system.md
      - docs/fitting.md
      - docs/traces.md
      - docs/jobs.md
      - docs/requests.md
      - docs/headroom.md
      - docs/analysis.md
      - docs/service.md
  - About:
      - docs/speed.md
      - docs/paper.md
      - docs/architecture.md
      - CHANGELOG.md
