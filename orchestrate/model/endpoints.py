"""The API endpoint of an agent's model, and the container of an agent with a harness."""

from pydantic import BaseModel, ConfigDict

from orchestrate.model.choices import Harness
from orchestrate.model.definitions import Container


class Endpoint(BaseModel):
    model_config = ConfigDict(frozen=True)

    provider: str
    model: str | None  # None leaves the choice to the harness's program
    url: str
    region: str
    secret: str | None  # the name of the secret that holds the API key

    @property
    def needs_role(self) -> bool:
        """Whether the model is called with an AWS role instead of an API key."""
        return self.provider == "bedrock" and self.secret is None


class HarnessContainer(Container):
    """What a back end launches for an agent with a harness. No file declares one."""

    harness: Harness
    endpoint: Endpoint


def needs_model_role(container: Container) -> bool:
    return isinstance(container, HarnessContainer) and container.endpoint.needs_role
