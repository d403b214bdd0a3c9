"""Where alerts meet their readers: the web page and its API, the one-file report, and the webhook."""
