site_name: mfs-eeg
site_dir: results/site
use_directory_urls: false  # so that the files open without a server
exclude_docs: hooks.py
hooks: [docs/hooks.py]
theme: {name: readthedocs, highlightjs: false}
validation: {anchors: warn}
markdown_extensions: [tables, pymdownx.superfences, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/hooks.py:Docstrings"]
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            docstring_options: {warnings: false}
nav:
  - Home: index.md
  - Start here:
      - From a recording to a labelled dipole: guide.md
      - A lead field for MNE: leadfield.md
      - Studying the method with the toolkit: toolkit.md
  - Fitting:
      - The command line: commands.md
      - Recordings: recordings.md
      - Fitting dipoles: fitting.md
      - The noise: noise.md
      - Confidence regions: regions.md
      - An unknown skull: conductivity.md
      - Marked events: events.md
      - Anatomy: anatomy.md
      - Reports and many recordings: reports.md
  - Modelling:
      - Head models: heads.md
      - Coordinate frames: frames.md
      - Solvers and lead fields: solvers.md
      - Folded tissues: tissues.md
      - Newborns: newborns.md
      - MEG and implants: channels.md
      - MNE and FieldTrip: mne.md
      - Saving a model: saving.md
  - Reference:
      - The toolkit in detail: collocation.md
      - Parameter sweeps: sweeps.md
      - Formats and limits: formats.md
      - Methods: methods.md
      - Glossary: glossary.md
      - The interface: interface.md
      - All calls and classes: reference.md
      - A map of the code: code.md
  - Measurements:
      - Localisation errors: localisation.md
      - Errors of the head model: head_models.md
      - Accuracy of the solvers: accuracy.md
      - Time and memory: speed.md
      - Comparison with the papers: papers.md
      - Repeating the studies: studies.md
