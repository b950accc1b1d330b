import json
import re
from dataclasses import fields

from orchestrate.aws.settings import PREFIX, Settings
from orchestrate.local.asl.machines import load_machines
from orchestrate.model.checkouts import REPOSITORY_IMAGE
from tests.stacks.template import text_of

# Each of these is free, or is billed by use.
NO_HOURLY_PRICE = re.compile(
    r"AWS::(ApiGatewayV2::(Api|Integration|Route|Stage)|DynamoDB::Table|ECS::Cluster"
    r"|EC2::(VPC|VPCGatewayAttachment|InternetGateway|Subnet.*|Route|RouteTable|SecurityGroup)"
    r"|ECS::TaskDefinition|EFS::(AccessPoint|FileSystem|MountTarget)"
    r"|Events::(EventBus|Rule)|IAM::.*|Lambda::(EventSourceMapping|Function|Permission)"
    r"|SNS::(Subscription|Topic|TopicPolicy)"
    r"|Logs::LogGroup|S3::Bucket.*|Scheduler::ScheduleGroup|SQS::Queue.*|StepFunctions::StateMachine)"
)


def environment(function):
    variables = function["Environment"]["Variables"]
    return {name.removeprefix(PREFIX).lower(): text_of(at) for name, at in variables.items()}


def test_only_the_alarms_and_the_dashboard_cost_money_while_idle(template):
    kinds = {resource["Type"] for resource in template.resources.values()}
    priced = {kind for kind in kinds if not NO_HOURLY_PRICE.fullmatch(kind)}
    assert priced == {"AWS::CloudWatch::Alarm", "AWS::CloudWatch::Dashboard"}
    assert template.one("DynamoDB::Table")["BillingMode"] == "PAY_PER_REQUEST"
    assert "Concurren" not in json.dumps(template.all("Lambda::Function"))


def test_the_data_outlives_the_stack_and_nothing_else_does(template):
    kept = {
        at["Type"]: at["UpdateReplacePolicy"]
        for at in template.resources.values()
        if at.get("DeletionPolicy") == "Retain"
    }
    stores = ("AWS::DynamoDB::Table", "AWS::EFS::FileSystem", "AWS::S3::Bucket")
    assert kept == dict.fromkeys(stores, "Retain")
    recovery = template.one("DynamoDB::Table")["PointInTimeRecoverySpecification"]
    assert recovery["PointInTimeRecoveryEnabled"]


def test_every_log_expires(template):
    assert all(group["RetentionInDays"] == 30 for group in template.all("Logs::LogGroup"))
    assert all("LogGroup" in at["LoggingConfig"] for at in template.all("Lambda::Function"))


def test_the_bucket_is_private_and_agents_accept_no_connections(template):
    bucket = template.one("S3::Bucket")
    assert list(bucket["PublicAccessBlockConfiguration"].values()) == [True] * 4
    assert "BucketEncryption" in bucket
    assert "aws:SecureTransport" in json.dumps(template.one("S3::BucketPolicy"))
    [name] = [name for name, at in template.resources.items() if "Ingress" in json.dumps(at)]
    assert name.startswith("VolumesTargets")
    [nfs] = template.resources[name]["Properties"]["SecurityGroupIngress"]
    assert "VolumesClients" in str(nfs["SourceSecurityGroupId"])


def test_volumes_are_mounted_only_by_access_point_and_bill_by_use(template):
    file_system = template.one("EFS::FileSystem")
    assert (file_system["Encrypted"], file_system["ThroughputMode"]) == (True, "elastic")
    [statement] = file_system["FileSystemPolicy"]["Statement"]
    assert "elasticfilesystem:AccessPointArn" in statement["Condition"]["StringLike"]
    assert "Root" not in str(statement["Action"])


def test_every_function_has_all_the_settings(template):
    for function in template.all("Lambda::Function"):
        assert set(environment(function)) == {field.name for field in fields(Settings)}
        assert function["Runtime"] == "python3.13"
    assert environment(template.function("api"))["public_ip"] == "ENABLED"


def test_the_machines_are_the_files_under_the_names_that_functions_know(template):
    settings = environment(template.function("coordinator"))
    deployed = {at["StateMachineName"]: at for at in template.all("StepFunctions::StateMachine")}
    for name, definition in load_machines().items():
        machine = deployed[settings[f"{name}_machine"].rpartition(":")[2]]
        text = machine["DefinitionString"]
        assert json.loads(text) == definition
        assert set(re.findall(r"\$\{(\w+)\}", text)) == set(machine["DefinitionSubstitutions"])


def test_a_bad_stream_record_cannot_block_its_shard(template):
    mappings = template.all("Lambda::EventSourceMapping")
    doorbell, mapping = sorted(mappings, key=lambda at: at["MaximumRetryAttempts"])
    assert doorbell["MaximumRetryAttempts"] == 0
    assert mapping["FunctionResponseTypes"] == ["ReportBatchItemFailures"]
    assert mapping["BisectBatchOnFunctionError"]
    assert mapping["MaximumRetryAttempts"] > 0
    assert "OnFailure" in mapping["DestinationConfig"]


def test_the_sweeper_gets_events_as_they_are(template):
    rules = template.all("Events::Rule")
    assert len(rules) == 5
    assert all(set(target) == {"Arn", "Id"} for rule in rules for target in rule["Targets"])


def test_our_own_events_start_nothing(template):
    [rule] = [at for at in template.all("Events::Rule") if "EventBusName" in at]
    assert rule["EventPattern"] == {"source": [{"anything-but": ["orchestrate"]}]}


def test_only_iam_can_invoke_login(template):
    outputs = template.document["Outputs"]
    assert set(outputs) == {"AlarmTopic", "ApiUrl", "LoginFunction"}
    login = outputs["LoginFunction"]["Value"]["Ref"]
    assert template.resources[login]["Properties"] == template.function("login")
    assert [name for name, at in template.resources.items() if login in json.dumps(at)] == []


def test_the_construct_uses_the_vpc_that_it_is_given(own):
    assert own.all("EC2::VPC") == own.all("EC2::Subnet") == []
    assert {group["VpcId"] for group in own.all("EC2::SecurityGroup")} == {"vpc-0123456789abcdef0"}
    settings = list(map(environment, own.all("Lambda::Function")))
    assert {(at["subnets"], at["public_ip"]) for at in settings} == {
        ("subnet-1111111a,subnet-1111111b", "DISABLED"),
        ("subnet-0000000b", "ENABLED"),
    }
    assert "company/agent:1" in {at["default_image"] for at in settings}
    assert {at["repository_image"] for at in settings} == {"company/agent:1", REPOSITORY_IMAGE}
    assert {at["launch_rate"] for at in settings} == {"20", "50"}


def test_two_in_one_stack_share_no_name(own):
    assert len({at["StateMachineName"] for at in own.all("StepFunctions::StateMachine")}) == 6
    assert len({at["Name"] for at in own.all("Events::EventBus")}) == 2
    assert sum("LoginFunction" in key for key in own.document["Outputs"]) == 2
