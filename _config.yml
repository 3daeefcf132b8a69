title: openpoint
author: the openpoint contributors
copyright: "2026"
only_build_toc_files: true

execute:
  execute_notebooks: "off"  # openpoint.study.site has papermill run them

bibtex_bibfiles: [references.bib]

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

html:
  use_multitoc_numbering: false

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - openpoint.study.site
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    html_context: {default_mode: auto}
    html_copy_source: false
    html_css_files: [book.css]
    html_js_files: [download.js]
    html_static_path: [_static]
    html_theme_options:
      navbar_persistent: []  # or the menu button is dead on phones
      use_download_button: false  # each chapter lists its own downloads
      use_fullscreen_button: false
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    nitpick_ignore_regex: [["py:class", "(numpy|pandas)\\..*"]]  # their docs are not at hand offline
