"""From a kind of operator to its pencils. A physical model belongs in a notebook."""
