# Tables 3 to 7 of Bartolucci, Nigro and Pigini (2013): employment and fertility of 1,446 women
# in the Panel Study of Income Dynamics. The data are not bundled. They are `PSIDlong` in the R
# package LMest; docs/state-dependence.md lists the columns to save beside this file.
version: 1
title: State dependence in employment and fertility
data:
  path: psid_fertility.csv
  entity: id
  time: year

transforms:
  # The file dates children and income by the previous year, and the paper by the current one.
  - op: derive
    name: children_1_2
    expr: lead(child1_2, 1)
  - op: derive
    name: children_3_5
    expr: lead(child3_5, 1)
  - op: derive
    name: children_6_13
    expr: lead(child6_13, 1)
  - op: derive
    name: children_14_up
    expr: lead(child14, 1)
  - op: derive
    name: husband_income
    expr: lead(income, 1)
  # That uses up 1993. The first year, 1987, is the initial condition.
  - op: filter
    where: year <= 1992

tests:
  # Table 3: all women.
  wald_employment:
    method: state_dependence
    formula: &employment >-
      employment ~ children_1_2 + children_3_5 + children_6_13 + children_14_up
      + husband_income + lag(fertility, 1)
    time_dummies: true
  halliday_employment:
    method: halliday
    formula: employment ~ 1
  wald_fertility:
    method: state_dependence
    formula: &fertility >-
      fertility ~ children_1_2 + children_3_5 + children_6_13 + children_14_up
      + husband_income + lag(employment, 1)
    time_dummies: true
  halliday_fertility:
    method: halliday
    formula: fertility ~ 1
  # Table 5: by years of schooling.
  wald_employment_low_schooling:
    method: state_dependence
    formula: *employment
    time_dummies: true
    where: education <= 12
  halliday_employment_low_schooling:
    method: halliday
    formula: employment ~ 1
    where: education <= 12
  wald_fertility_low_schooling:
    method: state_dependence
    formula: *fertility
    time_dummies: true
    where: education <= 12
  halliday_fertility_low_schooling:
    method: halliday
    formula: fertility ~ 1
    where: education <= 12
  wald_employment_high_schooling:
    method: state_dependence
    formula: *employment
    time_dummies: true
    where: education > 12
  halliday_employment_high_schooling:
    method: halliday
    formula: employment ~ 1
    where: education > 12
  wald_fertility_high_schooling:
    method: state_dependence
    formula: *fertility
    time_dummies: true
    where: education > 12
  halliday_fertility_high_schooling:
    method: halliday
    formula: fertility ~ 1
    where: education > 12

models:
  # The paper's standard errors are classical. The default, two_step, is the one to use elsewhere.
  # Table 4: all women.
  employment:
    method: dynamic_logit_pcml
    formula: *employment
    time_dummies: true
    vcov: classical
  fertility:
    method: dynamic_logit_pcml
    formula: *fertility
    time_dummies: true
    vcov: classical
  # Table 6: at most 12 years of schooling.
  employment_low_schooling:
    method: dynamic_logit_pcml
    formula: *employment
    time_dummies: true
    vcov: classical
    where: education <= 12
  fertility_low_schooling:
    method: dynamic_logit_pcml
    formula: *fertility
    time_dummies: true
    vcov: classical
    where: education <= 12
  # Table 7: more than 12 years.
  employment_high_schooling:
    method: dynamic_logit_pcml
    formula: *employment
    time_dummies: true
    vcov: classical
    where: education > 12
  fertility_high_schooling:
    method: dynamic_logit_pcml
    formula: *fertility
    time_dummies: true
    vcov: classical
    where: education > 12
