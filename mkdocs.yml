site_name: InfantBrain
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., InfantDBM, InfantForestReg, InfantJointSegReg, LongitudinalSSR]
          options:
            docstring_style: numpy
            extensions: [scripts/shipping/docstrings.py]
            filters: ["!^_"]
            show_root_heading: true
            show_signature: false
            show_source: false
nav:
  - index.md
  - Start: [install.md, tutorial.md, tutorial-study.md, results.md]
  - Slicer: [slicer.md, slicer-joint.md, slicer-forest.md, slicer-dbm.md, slicer-ssr.md, slicer-reference.md]
  - Methods: [segment.md, surfaces.md, corrections.md, prepare.md, register.md, ssr.md, dbm.md, joint.md, library.md, forest.md]
  - Studies: [bids.md, review.md, trajectories.md]
  - Look up: [files.md, labels.md, cohorts.md, api.md, api-slicer.md, benchmarks.md, references.md]
  - contributing.md
