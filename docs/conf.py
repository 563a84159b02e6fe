"""Sphinx settings. Build with `make docs`."""

from sklearn_brbvs import __version__

project, release, author = "sklearn-brbvs", __version__, "the sklearn-brbvs developers"
copyright = f"2026, {author}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,TransformerMixin,tuple,Exception,BaseException",
    "exclude-members": "set_fit_request,set_score_request,set_split_request,get_metadata_routing,set_output",
}
napoleon_use_ivar = True
