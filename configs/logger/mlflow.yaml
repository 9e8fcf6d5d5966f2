# @package trainer.logger.mlflow
# MLflow: MLFLOW_TRACKING_URI, or logs/mlflow.db under the output (needs the extra)
_target_: lightning.pytorch.loggers.MLFlowLogger
experiment_name: eegtorch
tracking_uri: null
