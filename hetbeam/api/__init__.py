"""What `import hetbeam` offers for one model: build, solve, verify and export."""
