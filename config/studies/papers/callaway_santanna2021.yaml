# Callaway and Sant'Anna (2021), Journal of Econometrics 225: the layout of Table 3, on the authors'
# subset of 500 counties.
# Data: save data/mpdta.rda from the sources of the R package did.
version: 1
title: Minimum wages and teen employment

data: {path: data/mpdta.rda, entity: countyreal, time: year}

models:
  twoway: &twoway {method: difference_in_differences, formula: lemp ~ 1, adoption: first.treat}
  plain: &plain {<<: *twoway, estimator: by_cohort, formula: lemp ~ 1}
  plain_cohort: {<<: *plain, average: cohort}
  plain_calendar: {<<: *plain, average: calendar}
  plain_event: {<<: *plain, average: event}
  plain_path: {<<: *plain, method: event_study}
  plain_2004: {<<: *plain, where: "first.treat in [0, 2004]"}
  plain_2006: {<<: *plain, where: "first.treat in [0, 2006]"}
  plain_2007: {<<: *plain, where: "first.treat in [0, 2007]"}
  robust: &robust {<<: *twoway, estimator: by_cohort, formula: lemp ~ lpop}
  robust_cohort: {<<: *robust, average: cohort}
  robust_calendar: {<<: *robust, average: calendar}
  robust_event: {<<: *robust, average: event}
  robust_path: {<<: *robust, method: event_study}
  robust_2004: {<<: *robust, where: "first.treat in [0, 2004]"}
  robust_2006: {<<: *robust, where: "first.treat in [0, 2006]"}
  robust_2007: {<<: *robust, where: "first.treat in [0, 2007]"}
  not_yet: &not_yet {<<: *twoway, estimator: by_cohort, formula: lemp ~ lpop, controls: not_yet}
  not_yet_cohort: {<<: *not_yet, average: cohort}
  not_yet_calendar: {<<: *not_yet, average: calendar}
  not_yet_event: {<<: *not_yet, average: event}
  not_yet_path: {<<: *not_yet, method: event_study}
  twoway_controlled: {<<: *twoway, formula: "lemp ~ lpop:C(year)"}

report:
  labels:
    lemp: log teen employment
    countyreal: County
    year: Year
    plain_path: Unconditional
    robust_path: Doubly robust
    not_yet_path: Doubly robust, against the not yet treated
  tables:
    main:
      title: The effect of a minimum wage on teen employment
      columns: ["", "", "", "", ""]
      spans: {Partially aggregated: [1, 2, 3, 4], Single parameter: [5]}
      digits: 3
      stars: false
      panels:
        A. Unconditional parallel trends:
          rows:
            - {label: Two-way fixed effects, cells: {5: twoway}}
            - {label: Simple weighted average, cells: {5: plain}}
            - {text: [g = 2004, g = 2006, g = 2007]}
            - {label: By cohort, cells: [plain_2004, plain_2006, plain_2007, "", plain_cohort]}
            - {text: [e = 0, e = 1, e = 2, e = 3]}
            - label: By event time
              cells: ["plain_path event[0]", "plain_path event[1]", "plain_path event[2]",
                "plain_path event[3]", plain_event]
            - {label: By calendar year, cells: {5: plain_calendar}}
        B. Conditional parallel trends:
          rows:
            - {label: Two-way fixed effects, cells: {5: twoway_controlled}}
            - {label: Simple weighted average, cells: {5: robust}}
            - {text: [g = 2004, g = 2006, g = 2007]}
            - {label: By cohort, cells: [robust_2004, robust_2006, robust_2007, "", robust_cohort]}
            - {text: [e = 0, e = 1, e = 2, e = 3]}
            - label: By event time
              cells: ["robust_path event[0]", "robust_path event[1]", "robust_path event[2]",
                "robust_path event[3]", robust_event]
            - {label: By calendar year, cells: {5: robust_calendar}}
  plots:
    cohorts: {results: robust}
    events: {events: [plain_path, robust_path, not_yet_path], bands: simultaneous}
