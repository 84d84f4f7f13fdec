template:
  bootstrap: 5

reference:
  - title: Overview
    contents: [dynemurs-package]
  - title: Fit an emulator
    desc: To a model, to a simulator's saved runs, or to measurements.
    contents: [dynemu, saved_runs, dynemu.data.frame, strategies, dynemu_control]
  - title: Run a costly simulator
    contents: [run_model, step_model, checkpoints, recover_runs, design_points, step_pairs]
  - title: Check and improve a fit
    contents: [summary.dynemu_fit, check_fit, coef.dynemu_fit, refine]
  - title: Predict
    contents: [predict.dynemu_fit, predict_many, simulate.dynemu_fit]
  - title: Read a prediction
    contents: [plot.dynemu_path, summary.dynemu_path, horizon, change_points]
  - title: Calibrate to data
    contents: [calibrate, summary.dynemu_calibration, plot.dynemu_calibration, predict.dynemu_calibration]
  - title: Find what matters
    contents: [sensitivity_indices, plot.dynemu_sensitivity]
  - title: Run scripts for CRAN's dynemu
    contents: [dyn_solve, dynemu_GP, dynemu_pred, as_dynemu_fit]

articles:
  - title: Case studies
    navbar: ~
    contents: [dynemurs, dosing, simulators, saved-runs, recorded-series]
  - title: Background
    navbar: Background
    contents: [uncertainty, from-dynemu]
