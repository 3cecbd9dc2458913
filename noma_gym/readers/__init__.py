"""One reader for measured networks: tables, and the JSON logs of network servers."""

from noma_gym.readers.deployment import Deployment, read_deployment
from noma_gym.readers.uplinks.survey import Survey

__all__ = ["Deployment", "Survey", "read_deployment"]
