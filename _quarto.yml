# The site's configuration. Paths are relative to nbs/; `make docs` builds it through site/build.py.
project:
  output-dir: _docs
  resources: ["katex/**"]

lang: en-GB

format:
  html:
    theme: default  # the named themes fetch web fonts
    css: styles.css
    toc: true
    toc-depth: 3
    grid: {sidebar-width: 270px, body-width: 920px, margin-width: 200px}
    html-math-method: {method: katex, url: /katex/}
    highlight-style: github
    code-overflow: wrap

website:
  title: swcre_nb
  page-navigation: true
  search: {location: sidebar, type: textbox}
  sidebar:
    style: docked
    collapse-level: 2
    contents:
      - text: Start
        href: index.ipynb
      - section: Tutorials
        contents: tutorials/*
      - section: Methods
        contents: "./[0-2][0-9]_*.ipynb"  # without ./ it would match in the folders too
      - section: Guides
        contents: guides/*
      - section: Validation
        contents: validation/*
      - section: Reference
        contents:
          - auto: reference/*
          - section: Inside the package
            contents: "./[3-9][0-9]_*.ipynb"
