"""Pages in the browser: the server that they share, and the live monitor."""
