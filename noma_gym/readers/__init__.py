"""One reader for measured networks: tables, and the JSON logs of network servers."""

from noma_gym.readers.deployment import Deployment, read_deployment

__all__ = ["Deployment", "read_deployment"]
