"""A formula's text as terms. It is parsed here, and no part of it is ever run as code."""
