"""The HTTP API. It passes every request to one function, which routes it and checks its key."""

import json

from aws_cdk import aws_apigatewayv2 as http
from aws_cdk import aws_lambda as lambda_
from aws_cdk.aws_apigatewayv2_integrations import HttpLambdaIntegration
from constructs import Construct

from .logs import Logs

# Requests per second. Runners report through the API, so traffic grows with running agents.
THROTTLE = http.CfnStage.RouteSettingsProperty(
    throttling_rate_limit=1000, throttling_burst_limit=2000
)
ACCESS_LOG = {
    "request": "$context.requestId",
    "time": "$context.requestTime",
    "address": "$context.identity.sourceIp",
    "method": "$context.httpMethod",
    "path": "$context.path",
    "status": "$context.status",
    "milliseconds": "$context.responseLatency",
    "error": "$context.integrationErrorMessage",
}


class Gateway(Construct):
    def __init__(self, scope: Construct, id: str, name: str) -> None:
        super().__init__(scope, id)
        self._api = http.HttpApi(self, "Api", api_name=name, create_default_stage=False)
        self.url = self._api.api_endpoint
        http.CfnStage(
            self,
            "Stage",
            api_id=self._api.api_id,
            stage_name="$default",
            auto_deploy=True,
            default_route_settings=THROTTLE,
            access_log_settings=http.CfnStage.AccessLogSettingsProperty(
                destination_arn=Logs(self).log_group_arn, format=json.dumps(ACCESS_LOG)
            ),
        )

    def route_to(self, function: lambda_.IFunction) -> None:
        http.HttpRoute(
            self,
            "Route",
            http_api=self._api,
            route_key=http.HttpRouteKey.DEFAULT,
            integration=HttpLambdaIntegration(
                "Function", function, payload_format_version=http.PayloadFormatVersion.VERSION_2_0
            ),
        )
