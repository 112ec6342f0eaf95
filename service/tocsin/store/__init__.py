"""All of Redis: keys, scripts, codecs and the embedded server."""
