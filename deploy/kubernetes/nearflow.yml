# One server with its data on a volume, and no Kafka. See docs/deploy.md.
#   kubectl create secret generic nearflow --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply --filename deploy/kubernetes/nearflow.yml

apiVersion: v1
kind: Service
metadata:
  name: nearflow
spec:
  selector:
    app.kubernetes.io/name: nearflow
  ports:
    - {name: http, port: 8470, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearflow
spec:
  replicas: 1  # Each pod would have a graph of its own. To scale, run the roles on Kafka.
  serviceName: nearflow
  selector:
    matchLabels:
      app.kubernetes.io/name: nearflow
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nearflow
    spec:
      automountServiceAccountToken: false
      # A Service named nearflow-kafka or nearflow-job would set variables with our prefix.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90  # For the drain, and then the last snapshot.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: nearflow
          image: registry.example.com/nearflow:0.2.0  # Yours, built from deploy/Dockerfile.
          command: [nearflow, serve]
          env:
            - {name: NEARFLOW_HOST, value: 0.0.0.0}
            - {name: NEARFLOW_DATA, value: /data/graph}
            - {name: NEARFLOW_TOKEN_FILE, value: /etc/nearflow/token}
            - {name: NEARFLOW_DRAIN_SECONDS, value: "10"}
            - {name: NEARFLOW_LOG_FORMAT, value: json}
          ports:
            - {name: http, containerPort: 8470}
          # Nothing answers until the kernels are ready and the graph has been read.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 180
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          resources:  # See docs/capacity.md.
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: secrets, mountPath: /etc/nearflow, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: secrets
          secret: {secretName: nearflow}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
