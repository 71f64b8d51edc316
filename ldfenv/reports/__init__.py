"""Tables, figures and pages. Modules load separately, so that only drawing imports matplotlib."""

from ldfenv.aliases import keep_old_names

keep_old_names(__name__)
