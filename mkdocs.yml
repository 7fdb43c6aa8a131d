site_name: drama-py
site_description: Dynamic multiphase load balancing for parallel finite-element codes
use_directory_urls: false  # so that site/index.html opens without a server
strict: true
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: source/
hooks: [docs/hooks.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Nothing is fetched from another site.
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}  # One entry may cover several.
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorials:
      - time-loop.md
      - c-and-fortran.md
      - frameworks.md
      - earlier-runs.md
      - decks.md
      - metis.md
      - cluster.md
      - examples.md
  - Topics:
      - Balancing during a run:
          - balancer.md
          - monitoring.md
          - calibration.md
          - implicit-solvers.md
      - Partitioning:
          - balancing.md
          - costs.md
          - forecast.md
          - methods.md
          - machines.md
          - contact.md
      - MPI:
          - mpi.md
          - results.md
          - faults.md
          - kernel-cache.md
      - Commands and files:
          - command-line.md
          - files.md
          - deck-cards.md
          - result-files.md
      - Other languages and frameworks:
          - libdrama.md
          - adapters.md
          - metis-calls.md
  - Benchmarks:
      - whole-runs.md
      - performance.md
      - comparison.md
  - How it works:
      - balancer-rule.md
      - interleaving.md
      - scaling.md
      - engine.md
      - papers.md
  - Reference:  # docs/hooks.py makes all of these pages but the last.
      - reference/drama_py.md
      - reference/drama_py.contact.md
      - reference/drama_py.files.md
      - reference/drama_py.frameworks.dolfinx.md
      - reference/drama_py.cli.md
      - reference/costmodel.md
      - reference/commands.md
      - glossary.md
