# Stock and Watson, Introduction to Econometrics, Table 10.1.
# Data: Ruhm (1996). Save data/Fatalities.rda from the sources of the R package AER.
version: 1
title: Drunk-driving laws and traffic deaths

data: {path: data/Fatalities.rda, entity: state, time: year}

transforms:
  - {op: derive, name: rate, expr: 10000 * fatal / pop}
  - {op: derive, name: age, expr: floor(drinkage)}
  - {op: derive, name: punish, expr: jail == "yes" or service == "yes"}
  - {op: derive, name: thousands, expr: miles / 1000}

models:
  m1: {method: pooled, formula: rate ~ beertax, vcov: robust}
  m2: {method: within, formula: rate ~ beertax, vcov: cluster}
  m3: &years {method: within, formula: rate ~ beertax, time_dummies: true, vcov: cluster}
  m4: &full {<<: *years, formula: "rate ~ beertax + C(age, 21) + punish + thousands + unemp + log(income)"}
  m5: {<<: *years, formula: "rate ~ beertax + C(age, 21) + punish + thousands"}
  m6: {<<: *years, formula: rate ~ beertax + drinkage + punish + thousands + unemp + log(income)}
  m7: {<<: *full, where: "year in [1982, 1988]"}

tests:
  years_m3: {method: wald, model: m3, terms: [year]}
  years_m4: {method: wald, model: m4, terms: [year]}
  ages_m4: {method: wald, model: m4, terms: [age]}
  economy_m4: {method: wald, model: m4, terms: [unemp, log(income)]}
  years_m5: {method: wald, model: m5, terms: [year]}
  ages_m5: {method: wald, model: m5, terms: [age]}
  years_m6: {method: wald, model: m6, terms: [year]}
  economy_m6: {method: wald, model: m6, terms: [unemp, log(income)]}
  years_m7: {method: wald, model: m7, terms: [year]}
  ages_m7: {method: wald, model: m7, terms: [age]}
  economy_m7: {method: wald, model: m7, terms: [unemp, log(income)]}

report:
  labels:
    rate: Traffic deaths per 10,000 people
    beertax: Beer tax
    age[18]: Drinking age 18
    age[19]: Drinking age 19
    age[20]: Drinking age 20
    drinkage: Drinking age
    punish: Mandatory jail or service
    thousands: Miles per driver, in thousands
    unemp: Unemployment rate
    log(income): Log real income
    year: Year
  tables:
    main:
      title: The effect of drunk-driving laws on traffic deaths
      models: [m1, m2, m3, m4, m5, m6, m7]
      keep: [beertax, age, drinkage, punish, thousands, unemp, log(income)]
      digits: 2
      hide: [conventions, n_obs, n_entities]
      statistics: [r2_adjusted]
      automatic_notes: short
      notes: Economy is the unemployment rate and log real income.
      labels: {State fixed effects: State effects, Year fixed effects: Time effects}
      foot:
        - {label: Years, text: [1982–88, 1982–88, 1982–88, 1982–88, 1982–88, 1982–88, "1982, 88"]}
        - {label: Clustered errors, text: [No, Yes, Yes, Yes, Yes, Yes, Yes]}
        - {label: F statistics}
        - {label: Time effects = 0, from: years_*}
        - {label: Drinking ages = 0, from: ages_*}
        - {label: Economy = 0, from: economy_*}
  plots:
    levels: {scatter: rate ~ beertax, where: "year in [1982, 1988]", split: year}
    changes:
      title: Changes from 1982 to 1988
      scatter: I(rate - lag(rate, 6)) ~ I(beertax - lag(beertax, 6))
      x_label: Change in the beer tax
      y_label: Change in deaths per 10,000 people
