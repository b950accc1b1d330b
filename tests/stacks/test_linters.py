import json
import re
import subprocess
import sys
from pathlib import Path

# What cdk-nag's AwsSolutions pack finds, and why each stands.
SUPPRESSIONS = {
    r"APIG4 Gateway/Route/": "The function checks a key or a lease token on each route.",
    r"ECS4 Cluster/": "Container Insights bills for metrics while idle.",
    r"IAM5\[Resource::\*\] (Api|Coordinator|Schedule|Sweeper)/": (
        "SendTask* has no resource type, and ListTasks is held to the cluster by a condition."
    ),
    r"IAM5\[Resource::\*\] Cluster/": "GetAuthorizationToken has no resource type.",
    r"IAM5\[Resource::\*\] (Courier|Publisher)/": "ListStreams has no resource type.",
    r"IAM5\[Resource::\*\] (Login|Triggers)/": "Sending traces has no resource type.",
    r"IAM5\[Resource::<StorageBucket\w+\.Arn>/\*\]": "Blobs are named by their content.",
    r"IAM5\[.*:repository/\*\] Cluster/": "Workflows name their images after the deployment.",
    r"IAM5\[.*:task-definition/Orchestrate\w*\*\]": "They are registered as workflows need them.",
    r"IAM5\[.*:task/<Cluster\w*>/\*\]": "ECS draws the ids of this cluster's tasks.",
    r"IAM5\[.*:parameter/orchestrate/Orchestrate\w*/\*\]": "Users name their secrets.",
    r"IAM5\[.*:schedule/Orchestrate[\w-]*/\*\]": "Each timer is named by its schedule and time.",
    r"IAM5\[.*:bedrock:.*\] Cluster/ModelRole/": "Workflows name their models later.",
    r"IAM5\[.*/\*/\.input-key-\*\]": "Each workspace has a key for its sensitive input.",
    r"IAM5\[.*:access-point/\*\] (Api|Login|Sweeper)/": "EFS draws the ids of access points.",
    r"L1 ": "3.13 has Lambda's support until 2029, and `python` is a context value.",
    r"S1 Storage/": "Only the functions and their signed URLs reach it, and the API logs requests.",
    r"SF1 Machines/": "Step Functions keeps each history for 90 days.",
    r"SF2 Machines/": "X-Ray bills by trace, and a run's events already give its timeline.",
    r"SQS3 EventLog/DeadLetters/": "It is the dead-letter queue.",
    r"VPC7 Network/": "Flow logs bill by volume. Pass a VPC of your own to have them.",
}


def test_cdk_nag_finds_only_what_has_a_reason(assembly):
    findings = [
        f"{rule.removeprefix('AwsSolutions-')} {path.removeprefix('Orchestrate/Default/')}"
        for rule, path in json.loads((assembly / "nag.json").read_text())
    ]
    assert [at for at in findings if not any(re.match(rule, at) for rule in SUPPRESSIONS)] == []
    assert [rule for rule in SUPPRESSIONS if not any(re.match(rule, at) for at in findings)] == []


def test_cfn_lint_passes(assembly):
    done = subprocess.run(
        [
            Path(sys.executable).with_name("cfn-lint"),
            *("--template", *assembly.glob("*.template.json")),
            # The CDK makes a function depend on its role, which a reference already does.
            *("--ignore-checks", "W3005"),
        ],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
