# The manual as a site: `make docs`. Its pages load nothing from the network, and open from the disk too.
site_name: parfem
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network; Pygments colours the code instead
  navigation_depth: 2
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            docstring_style: null
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            members_order: source
nav:
  - index.md
  - Tutorials:
      - tutorials/stress-from-cad.md
      - A design check: tutorials/design-check.md
      - tutorials/yielding-part.md
      - tutorials/assemblies.md
      - tutorials/breaking-a-part.md
      - tutorials/fillet-sweep.md
      - tutorials/cluster-run.md
  - Examples:
      - gallery.md
  - Reference:
      - Overview: reference/index.md
      - reference/installing.md
      - reference/upgrading.md
      - reference/case-file.md
      - reference/cad.md
      - reference/meshes.md
      - reference/materials.md
      - reference/supports-and-loads.md
      - reference/joints.md
      - reference/design-checks.md
      - reference/adapting.md
      - reference/trust.md
      - reference/warnings.md
      - reference/commands.md
      - reference/reports.md
      - reference/clusters.md
      - reference/formats.md
      - reference/python.md
      - reference/python-names.md
      - reference/glossary.md
  - Methods:
      - Overview: methods/index.md
      - methods/galerkin.md
      - methods/estimators.md
      - methods/goals.md
      - methods/design-checks.md
      - methods/mixed.md
      - methods/plasticity.md
      - methods/contact.md
      - methods/fracture.md
      - methods/path-following.md
      - methods/damage.md
      - methods/stress-intensity.md
      - methods/advection.md
      - methods/smart-element.md
      - methods/mhm.md
      - methods/curved-parts.md
      - methods/architecture.md
  - Evidence:
      - verification.md
      - performance.md
