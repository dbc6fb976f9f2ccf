site_name: jko-dolfinx
site_description: Wasserstein gradient flows and reaction-diffusion systems on FEniCSx
strict: true
hooks: [scripts/site_hooks.py]
watch: [README.md, demos, jko_dolfinx]

# The site is read from the disk, with no network: no web fonts, and no scripts from elsewhere.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: { icon: material/weather-night, name: Dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: { icon: material/weather-sunny, name: Light colours }
extra:
  # Material fetches a script of this name from the web, unless one is listed.
  polyfills: [assets/local-iframe-worker.js]
extra_css: [assets/site.css]

plugins:
  - search:
      separator: '[\s\-–,:;.()\[\]="]+'  # so that "Keller-Segel" finds "Keller–Segel"
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            members_order: source
            heading_level: 3
            filters: ["!^_"]

markdown_extensions:
  - tables
  - toc: { permalink: true, slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
not_in_nav: /source/

nav:
  - Start:
      - Overview: index.md
      - Installing: install.md
      - Find your equation: equations.md
      - Gallery: gallery.md
  - Tutorials:
      - A gradient flow: tutorial-gradient-flow.md
      - A reaction network: tutorial-network.md
      - An open system: tutorial-open-system.md
      - gmsh, MPI and ParaView: tutorial-gmsh.md
  - Writing a model:
      - Reactions, energies and mobilities: models.md
      - Boundary conditions: boundaries.md
      - Coefficients and initial data: data.md
      - Kernels and potentials: interactions.md
      - Fields and taxis: fields.md
      - Temperatures and other variables: variables.md
      - Phase separation, films and cross-diffusion: energies.md
      - Meshes: domains.md
  - Running it:
      - Time steps and solvers: steps.md
      - Is the answer right?: accuracy.md
      - A mesh that refines itself: refining.md
      - Output and ParaView: output.md
      - Pictures: pictures.md
      - Checkpoints: checkpoints.md
      - Parallel runs: parallel.md
      - Troubleshooting: troubleshooting.md
  - Background:
      - The paper: paper.md
      - The method: method.md
      - Performance: performance.md
  - Reference:
      - The API at a glance: api.md
      - The API in full: reference.md
      - Glossary: glossary.md
      - The stored format: format.md
      - Architecture: architecture.md
