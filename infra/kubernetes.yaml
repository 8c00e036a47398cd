# A Dask cluster and one run, over a shared volume that holds videos/ and receives study/.
# Push the image where the cluster can pull it and name it below, then:
#
#   kubectl apply -f infra/kubernetes.yaml
#   kubectl logs --follow job/pulsemill-run
#
# Without fsGroupChangePolicy, each mount would touch every video, which is then hashed again.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: pulsemill-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 500Gi
---
# A Dask scheduler runs whatever it is sent, so only Pulsemill's own pods may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: pulsemill
spec:
  podSelector:
    matchLabels: {app: pulsemill}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: pulsemill}
---
apiVersion: v1
kind: Service
metadata:
  name: pulsemill-scheduler
spec:
  selector: {app: pulsemill, role: scheduler}
  ports:
    - port: 8786
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pulsemill-scheduler
spec:
  selector:
    matchLabels: {app: pulsemill, role: scheduler}
  template:
    metadata:
      labels: {app: pulsemill, role: scheduler}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: pulsemill:0.3.1
          command: [dask, scheduler, --port, "8786", --no-dashboard]
          resources:
            requests: {cpu: "1", memory: 2Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pulsemill-worker
spec:
  replicas: 8
  selector:
    matchLabels: {app: pulsemill, role: worker}
  template:
    metadata:
      labels: {app: pulsemill, role: worker}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: worker
          image: pulsemill:0.3.1
          command:
            [dask, worker, "tcp://pulsemill-scheduler:8786", --nthreads, "4", --memory-limit, 4.5GiB, --no-dashboard]
          resources:
            requests: {cpu: "4", memory: 5Gi}
            limits: {memory: 5Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: pulsemill-data}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: pulsemill-run
spec:
  backoffLimit: 4
  # Exit code 3 means that the run finished and some recordings failed: another try gains nothing.
  podFailurePolicy:
    rules:
      - action: FailJob
        onExitCodes: {operator: In, values: [3]}
  template:
    metadata:
      labels: {app: pulsemill, role: driver}
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: driver
          image: pulsemill:0.3.1
          command: [pulsemill, run, videos, --out, study, --scheduler, "tcp://pulsemill-scheduler:8786"]
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: pulsemill-data}
