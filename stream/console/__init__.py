"""Shows and delivers alerts: the web page and its API, the one-file report, and the webhook."""
