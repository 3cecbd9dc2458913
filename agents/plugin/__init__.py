"""Agents as ChirpStack plugins: `export` writes a kind's `Actor` below `template.js`."""
