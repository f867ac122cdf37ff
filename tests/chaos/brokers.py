"""A broker of the run's own, and what an operator can do to it."""

from contextlib import closing

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition
from kafka.errors import KafkaError
from victims import wait_for

from nearflow.services.kafka.broker import Broker


class OperatedBroker(Broker):
    def signal(self, number):
        self._process.send_signal(number)

    def create(self, topic, partitions):
        shape = {"num_partitions": partitions, "replication_factor": 1}
        with self._admin() as admin:
            admin.create_topics({topic: shape}, wait_for_metadata=True)

    def grow(self, topic, partitions):
        with self._admin() as admin:
            admin.create_partitions({topic: partitions})

    def delete(self, topic):
        with self._admin() as admin:
            admin.delete_topics([topic])

    def trim(self, topic, share):
        """Delete this share of the records, the oldest first."""
        partition = TopicPartition(topic, 0)
        with self._admin() as admin:
            first, end = (
                admin.list_partition_offsets({partition: which})[partition].offset
                for which in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
            admin.delete_records({partition: first + round(share * (end - first))})

    def await_topic(self, topic):
        def exists():
            try:
                with self._admin() as admin:
                    return topic in admin.list_topics()
            except KafkaError:
                return False

        wait_for(exists, f"{topic} to exist", pause=0.5)

    def _admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))
