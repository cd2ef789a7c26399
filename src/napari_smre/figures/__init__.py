"""Pictures of results, drawn without Qt."""
