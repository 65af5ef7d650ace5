"""All that `import feedhandler` offers."""
