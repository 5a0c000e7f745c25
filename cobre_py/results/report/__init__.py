"""The HTML report: `digest` reduces a run to small series, and `page` puts them in one file with its charts."""
