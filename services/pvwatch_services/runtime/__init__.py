"""What every role needs: health, metrics, logs, tasks, worker processes and the Kafka connection."""
