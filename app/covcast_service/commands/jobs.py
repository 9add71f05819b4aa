"""Cancelling jobs."""

from covcast_service.errors import ConflictError
from covcast_service.service import Service
from covcast_service.store import queue
from covcast_service.store.queue import Job


def cancel(service: Service, job_id: str) -> Job:
    """Stop a job that is queued, running or waiting to be tried again. It ends as failed, and is
    not queued again until its data changes or someone asks for it.
    """
    with service.database.writing(queue.LOCK) as tx:
        job = queue.get(tx, job_id)
        if job.finished_at and not job.retry_at:
            raise ConflictError(f"The job has {job.status} already.")
        return queue.cancel(tx, job, service.now())
