"""The viewer: a page in the browser, and the local server that answers it."""
