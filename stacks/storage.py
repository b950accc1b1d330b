"""The table and the bucket. Both outlive the stack."""

from aws_cdk import RemovalPolicy
from aws_cdk import aws_dynamodb as dynamodb
from aws_cdk import aws_s3 as s3
from constructs import Construct

from .rights import rights

# Transactions need no action of their own: IAM checks the actions inside them.
ROW_ACTIONS = ("GetItem", "BatchGetItem", "Query", "PutItem", "DeleteItem")


class Storage(Construct):
    def __init__(self, scope: Construct, id: str) -> None:
        super().__init__(scope, id)
        self.table = dynamodb.Table(
            self,
            "Table",
            partition_key=dynamodb.Attribute(name="pk", type=dynamodb.AttributeType.STRING),
            sort_key=dynamodb.Attribute(name="sk", type=dynamodb.AttributeType.STRING),
            billing_mode=dynamodb.BillingMode.PAY_PER_REQUEST,
            stream=dynamodb.StreamViewType.KEYS_ONLY,
            point_in_time_recovery_specification=dynamodb.PointInTimeRecoverySpecification(
                point_in_time_recovery_enabled=True
            ),
            removal_policy=RemovalPolicy.RETAIN,
        )
        self.bucket = s3.Bucket(
            self,
            "Bucket",
            block_public_access=s3.BlockPublicAccess.BLOCK_ALL,
            encryption=s3.BucketEncryption.S3_MANAGED,
            enforce_ssl=True,
            removal_policy=RemovalPolicy.RETAIN,
        )
        self.rows = rights([f"dynamodb:{name}" for name in ROW_ACTIONS], [self.table.table_arn])
        self.write_blobs = rights(["s3:PutObject"], [self.bucket.arn_for_objects("*")])
        self.read_blobs = [
            *rights(["s3:GetObject"], [self.bucket.arn_for_objects("*")]),
            # Without ListBucket, S3 answers 403 for a key that does not exist.
            *rights(["s3:ListBucket"], [self.bucket.bucket_arn]),
        ]
