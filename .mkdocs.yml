site_name: tomoframe
site_dir: build/site
use_directory_urls: false
strict: true
theme: { name: readthedocs, highlightjs: false }
hooks: [docs/reference.py]
exclude_docs: |
  /reference.py
  __pycache__
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            show_signature_annotations: true
            show_labels: false
nav:
  - index.md
  - Start: [tutorial.md, gallery.md]
  - Guides: [surveys.md, data.md, formats.md, bent-rays.md, dispersion.md, joint.md, location.md, resolution.md, figures.md, models.md, studies.md, synthetic.md, scaling.md, plugins.md, library.md]
  - Explanations: [methods.md, solvers.md, teaching.md, performance.md]
  - Reference:
      [recipes.md, results.md, limits.md, changelog.md, reference/commands.md, reference/recipe.md, reference/plugins.md, reference/api.md]
