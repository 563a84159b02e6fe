"""Every case, by the name of its fixtures."""

from released import commands, displays, fits, others, selections

CASES = fits.CASES | selections.CASES | others.CASES | displays.CASES | commands.CASES
