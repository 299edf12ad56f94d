"""The block fit, the test, its calibrations, the ICL and the selection."""
