# One durable server. Leave this file out if TOCSIN_REDIS_URL names a Redis of your own.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tocsin-redis
spec:
  serviceName: tocsin-redis
  selector:
    matchLabels: &labels {app.kubernetes.io/name: tocsin, app.kubernetes.io/component: redis}
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7
          command: [redis-server]
          args:
            - --requirepass
            - $(REDISCLI_AUTH)
            - --dir
            - /data
            - --appendonly
            - "yes"
            - --appendfsync
            - always
            - --maxmemory-policy
            - noeviction
          env:
            - name: REDISCLI_AUTH
              valueFrom: {secretKeyRef: {name: tocsin, key: REDIS_PASSWORD}}
          ports: [{name: redis, containerPort: 6379}]
          # A server that is loading its data accepts connections, but answers with errors.
          livenessProbe:
            tcpSocket: {port: redis}
          readinessProbe:
            exec: {command: [redis-cli, -e, ping]}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: data, mountPath: /data}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: tocsin-redis
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: tocsin, app.kubernetes.io/component: redis}
  ports: [{name: redis, port: 6379, targetPort: redis}]
