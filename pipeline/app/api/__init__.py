"""What `import arrayloc` offers: the pipeline's work, without processes."""
