"""The JSON that recognisers write, and the manifests of other toolkits."""
