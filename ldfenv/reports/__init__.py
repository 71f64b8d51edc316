"""Tables, figures and pages. Modules load separately, so that only drawing imports matplotlib."""
