# The site's configuration. Paths are relative to nbs/; `make docs` builds it through site/build.py.
# The sidebar decides what is published: a notebook that it does not list has no page.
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
        contents:
          - section: 1. The trial and the question
            contents:
              - auto: core/*_design.ipynb
              - auto: core/*_estimands.ipynb
              - auto: core/*_strata.ipynb
          - section: 2. Estimation
            contents:
              - auto: core/*_arrays.ipynb
              - auto: core/*_moments.ipynb
              - auto: core/*_accumulate.ipynb
              - auto: core/*_arms.ipynb
              - auto: core/*_interface.ipynb
              - auto: core/*_estimators.ipynb
          - section: 3. Uncertainty
            contents:
              - auto: core/*_variances.ipynb
              - auto: core/*_cr2.ipynb
              - auto: core/*_contrasts.ipynb
              - auto: core/*_scales.ipynb
          - section: 4. Randomization inference
            contents:
              - auto: core/*_allocations.ipynb
              - auto: core/*_randomization.ipynb
              - auto: core/*_inversion.ipynb
          - section: 5. Checking a result
            contents:
              - auto: core/*_sensitivity.ipynb
              - auto: core/17_exposure.ipynb
          - section: 6. The mixed model
            contents:
              - auto: core/*_correlation.ipynb
              - auto: core/*_gls.ipynb
              - auto: core/*_reml.ipynb
          - section: 7. Borrowing from other periods
            contents:
              - auto: core/*_guesses.ipynb
              - auto: core/*_gaps.ipynb
              - auto: core/*_borrowing.ipynb
              - auto: core/*_borrowed_exposure.ipynb
          - section: 8. Subgroups and missing outcomes
            contents:
              - auto: core/*_interaction.ipynb
              - auto: core/*_imputation.ipynb
          - section: 9. Events, counts and uptake
            contents:
              - auto: core/*_laplace.ipynb
              - auto: core/*_glmm.ipynb
              - auto: core/*_compliers.ipynb
          - section: 10. Theory and simulation
            contents:
              - auto: simulation/*_potential.ipynb
              - auto: simulation/*_theorem.ipynb
              - auto: simulation/*_batches.ipynb
              - auto: simulation/*_scenarios.ipynb
              - auto: simulation/*_performance.ipynb
          - section: 11. Power
            contents:
              - auto: planning/*_designs.ipynb
              - auto: planning/*_plans.ipynb
              - auto: planning/*_closed_forms.ipynb
              - auto: planning/*_planned_trials.ipynb
              - auto: planning/*_rejections.ipynb
              - auto: planning/*_searches.ipynb
              - auto: planning/*_balance.ipynb
      - section: Guides
        contents: guides/*
      - section: Validation
        contents: validation/*
      - section: Reference
        contents:
          - auto: reference/*
          - auto: trial/*_randomization_list.ipynb
