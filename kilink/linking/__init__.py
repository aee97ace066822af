"""The search for links, a composition of fitting, evidence and search: `link`."""
